# The tools are those that `scripts/setup --dev` installs, so a commit is checked by the versions that CI uses.
repos:
  - repo: local
    hooks:
      - id: format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: lint
        name: ruff, mypy and the order of imports
        entry: scripts/lint
        language: system
        types: [python]
        pass_filenames: false
