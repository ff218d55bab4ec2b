"""Registration by SIFT, invariant moments and a particle swarm, after paper 3. Start at `method.py`."""
