from qgis.core import QgsApplication


def algorithms():
    return QgsApplication.processingRegistry().providerById("crossreg").algorithms()


def test_every_algorithm_and_parameter_has_help(plugin):
    assert {"register", "apply"} <= {algorithm.name() for algorithm in algorithms()}
    for algorithm in algorithms():
        assert len(algorithm.shortHelpString()) > 80, algorithm.name()
        for parameter in algorithm.parameterDefinitions():
            assert len(parameter.help()) > 20, (algorithm.name(), parameter.name())
