"""`tsrflow params`."""

from pathlib import Path

from tsrflow.core.io.storage import write_text
from tsrflow.core.io.text import decode
from tsrflow.core.params.load import load_params


def check_params(path: Path) -> None:
    profile, content = load_params(path).profile, path.read_bytes()
    text, guess = decode(content)
    if content not in (text.encode(), text.encode("utf-8-sig")):
        write_text(path, text.replace("\r\n", "\n"))
        doubt = f" It was read as {guess}: check its letters outside ASCII." if guess else ""
        print(f"Saved {path} as UTF-8, the one encoding that DVC reads.{doubt}")
    print(f"{path} is valid; the profile is {profile}.")
