import trustme


def write_certificates(folder):
    """ca.pem, and for each of server, client and stranger (of another CA) NAME.pem and NAME.key."""
    ours, theirs = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(folder / "ca.pem")
    for name, authority in {"server": ours, "client": ours, "stranger": theirs}.items():
        issued = authority.issue_cert("127.0.0.1", "localhost")
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")


def server_flags(folder):
    return ["--tls-cert", folder / "server.pem", "--tls-key", folder / "server.key"]
