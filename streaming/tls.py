"""TLS contexts, which always verify the server, and what a failed handshake means to the user."""

import re
import ssl
from functools import lru_cache
from pathlib import Path

_REMEDIES = {
    r"(hostname|ip address) mismatch": "use the host name that is in the server's certificate",
    r"certificate (has expired|is not yet valid)": "check this computer's clock, or renew the certificate",
    r"certificate verify failed": "set ca_file to the CA that signed the server's certificate",
    r"alert.(certificate|bad.cert|unknown.ca|handshake)": "the server wants a client certificate that it "
    "trusts: check cert_file and key_file",
}


def context(ca_file: str | None, cert_file: str | None, key_file: str | None) -> ssl.SSLContext:
    """Return a context. This blocks to read the files each time, so that a renewal needs no restart."""
    files = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    contents = []
    for key, path in files.items():
        try:
            contents.append(Path(path).read_bytes() if path else b"")
        except OSError as error:
            raise OSError(f"cannot read the {key} {path} ({error.strerror}): check the path") from None
    return _load(ca_file, cert_file, key_file, tuple(contents))


def with_remedy(text: str, url: str) -> str:
    """Add the likely cause to an error that came before the server had answered anything."""
    text = re.sub(r" \(_ssl\.c:\d+\)| ssl:(<[^>]*>|default|True)", "", text)
    for sign, remedy in _REMEDIES.items():
        if re.search(sign, text, re.IGNORECASE):
            return f"{text}: {remedy}"
    scheme = url.partition(":")[0]
    is_tls, plain = scheme.endswith("s"), scheme.removesuffix("s")
    if not re.search(r"SSL|HTTPS|EOF|reset|disconnected|closed|Broken pipe|not write", text):
        return text
    if not is_tls:
        return f"{text}: if this port speaks TLS, use {plain}s://"
    no_tls = f"if this port does not speak TLS, use {plain}://"
    if re.search(r"wrong version|record layer", text):
        return f"{text}: {no_tls}"
    return f"{text}: if the server wants a client certificate, check cert_file and key_file; {no_tls}"


@lru_cache(8)  # loading the system's certificates is slow
def _load(
    ca_file: str | None, cert_file: str | None, key_file: str | None, contents: tuple[bytes, ...]
) -> ssl.SSLContext:
    # Avoid create_default_context: given an empty CA it trusts the system's, and it varies with Python.
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if ca_file:
            made.load_verify_locations(cadata=_pem_or_der(contents[0]))
        else:
            made.load_default_certs()
    except (OSError, ValueError):
        raise OSError(f"the ca_file {ca_file} holds no certificate: give a PEM or DER file") from None

    def no_passphrase() -> str:  # without this, OpenSSL would ask on the terminal
        raise OSError(f"the key_file {key_file or cert_file} has a passphrase: save it without one")

    try:
        if cert_file:
            made.load_cert_chain(cert_file, key_file, no_passphrase)
    except ssl.SSLError:
        raise OSError(
            f"the cert_file {cert_file} and the key_file {key_file or '(not set)'} are not a certificate "
            "and its key: give a matching pair as PEM, in ASCII or UTF-8"
        ) from None
    return made


def _pem_or_der(data: bytes) -> str | bytes:
    # Drop zero bytes, so that a PEM file saved as UTF-16 reads as ASCII.
    blocks = re.findall(
        rb"-----BEGIN CERTIFICATE-----([\w\s+/=]+)-----END CERTIFICATE-----", data.replace(b"\0", b"")
    )
    bodies = ("\n".join(block.decode().split()) for block in blocks)
    return "".join(f"{ssl.PEM_HEADER}\n{body}\n{ssl.PEM_FOOTER}\n" for body in bodies) or data
