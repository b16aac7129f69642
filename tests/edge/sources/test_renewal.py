"""A certificate that is replaced on disk counts from the next connection, with no restart."""

from asyncua import ua
from asyncua.sync import Server

from tagwatch.sources.opcua.certificates import encode, make_identity
from tests.support.devices import Polling, source_text
from tests.support.programs import free_port, wait_until


def test_a_pinned_certificate_is_read_again_at_each_connection(tmp_path):
    old, new = (encode(make_identity("urn:server", 9).certificate) for _ in range(2))
    server, url = Server(), f"opc.tcp://127.0.0.1:{free_port()}"
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.load_certificate(new)
    server.nodes.objects.add_variable(ua.NodeId("a", 1), "a", 1.5)
    pinned = tmp_path / "server.der"
    pinned.write_bytes(old)
    keys = 'timeout = "30s"\nserver_cert_file = "server.der"'
    text = source_text(url, '[{ name = "a", node = "ns=1;s=a" }]', keys)
    with server, Polling(text, folder=tmp_path) as polling:
        wait_until(lambda: "not the one" in str(polling.health()["last_error"]), "a refusal")
        pinned.unlink()
        wait_until(lambda: "No such file" in polling.health()["last_error"], "it to be missed")
        pinned.write_bytes(new)
        polling.wait_for([1.5])
