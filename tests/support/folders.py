"""Writes small policy folders."""

POLICY = """
import apip_sdk_core as sdk
{head}

class Policy(sdk.RequestHeaderPolicy):
    def mode(self):
        return sdk.ProcessingMode(request_header_mode=sdk.HeaderProcessingMode.PROCESS)

    def on_request_headers(self, call, ctx, params):
        ctx.shared.metadata["word"] = WORD

def get_policy(metadata, params):
    return Policy()
"""


def write_policy(root, name, head="WORD = 'plain'", *, package=".", version="v1.0.0", definition=""):
    """A policy that reports WORD, which `head` defines, in the shared metadata."""
    (root / package).mkdir(parents=True, exist_ok=True)
    (root / package / "policy.py").write_text(POLICY.format(head=head))
    (root / "policy-definition.yaml").write_text(f"name: {name}\nversion: {version}\n{definition}")
    return root / package
