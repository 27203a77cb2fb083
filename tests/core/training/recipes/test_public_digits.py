import pytest


@pytest.mark.slow
def test_strings_of_digits_are_recognised_and_aligned(public_data, monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath)
    from benchmarks.accuracy import connected

    model = connected.timed(connected.source(), preset="connected").model
    assert connected.scored(model, connected.tests()).result().wer <= 0.02
    assert connected.joins_found(model) >= 0.9
