import pytest

from jamloop.protocol.addresses import Address


@pytest.mark.parametrize("text", ["rig.lab:5601", "10.0.0.1:1", "[fd00::1]:65535", "*:80"])
def test_an_address_prints_as_it_was_written(text):
    assert str(Address.parse(text)) == text


@pytest.mark.parametrize("text", ["rig", "rig:0", "rig:65536", "fd00::1:5601", ":80", "a b:80"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(ValueError, match="HOST:PORT"):
        Address.parse(text)
