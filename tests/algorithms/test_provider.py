from qgis.core import QgsApplication, QgsProcessingProvider


def algorithms():
    return QgsApplication.processingRegistry().providerById("crossreg").algorithms()


def test_every_algorithm_and_parameter_has_help(plugin):
    assert {"register", "apply"} <= {algorithm.name() for algorithm in algorithms()}
    for algorithm in algorithms():
        assert len(algorithm.shortHelpString()) > 80, algorithm.name()
        for parameter in algorithm.parameterDefinitions():
            assert len(parameter.help()) > 20, (algorithm.name(), parameter.name())


def test_qgis_4_is_offered_the_formats_that_are_written_whole(plugin, monkeypatch):
    method, usual = "supportedOutputRasterLayerFormatAndExtensions", [("GTiff", "tif"), ("PNG", "png")]
    monkeypatch.setattr(QgsProcessingProvider, method, lambda _: usual, raising=False)
    offered = getattr(QgsApplication.processingRegistry().providerById("crossreg"), method)()
    assert offered[:2] == usual
    assert ("JP2OpenJPEG", "jp2") in offered
    assert len(set(offered)) == len(offered)
