from aimd_lab.drivers.local.embedded_store import free_port


def test_free_ports_differ_and_lie_where_no_outgoing_connection_lands():
    ports = {free_port() for _ in range(500)}
    assert len(ports) == 500
    # Linux takes those from 32,768 up, and macOS from 49,152.
    assert max(ports) < 32_768
