"""Build the manual into `site/`. Run it through `make docs`.

The pages in `docs/` are plain Markdown, with links that work in the repository. So they are first
copied to `build/docs/`, where the README becomes the home page, each linked file of the repository
becomes a page, and the command's reference is filled in.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import griffe

ROOT = Path(__file__).resolve().parents[1]
DOCS, STAGE, SITE = ROOT / "docs", ROOT / "build" / "docs", ROOT / "site"
SOURCES = [ROOT, ROOT / "baselines", ROOT / "agents"]
COMMAND_MARK = "<!-- commands -->"
NOT_SEARCHED = "---\nsearch:\n  exclude: true\n---\n"
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml"}


def staged(path: Path) -> Path:
    """Return where a file of the repository stands in the staged manual."""
    if path == ROOT / "README.md":
        return STAGE / "index.md"
    if path.is_relative_to(DOCS):
        return STAGE / path.relative_to(DOCS)
    return STAGE / "files" / f"{path.relative_to(ROOT)}.md"


def stage_page(page: Path) -> None:
    """Copy a page, with each link pointed at the staged copy of its target."""

    def relink(match: re.Match[str]) -> str:
        target = (page.parent / match[1]).resolve()
        if not target.is_file():
            sys.exit(f"{page.relative_to(ROOT)} links to {match[1]}, which is no file")
        if not (copy := staged(target)).exists() and copy.is_relative_to(STAGE / "files"):
            copy.parent.mkdir(parents=True, exist_ok=True)
            code = f"````{LANGUAGES.get(target.suffix, 'text')}\n{target.read_text('utf-8')}````"
            title = f"# {target.relative_to(ROOT).as_posix()}"
            copy.write_text(f"{NOT_SEARCHED}\n{title}\n\n{code}\n", "utf-8")
        return f"]({Path(os.path.relpath(copy, staged(page).parent)).as_posix()}"

    text = re.sub(r"\]\((?!https?:)([^)#]+)", relink, page.read_text("utf-8"))
    if COMMAND_MARK in text:
        text = text.replace(COMMAND_MARK, command_reference())
    staged(page).write_text(text, "utf-8")


def command_reference() -> str:
    """Return each command's help, which Typer writes as Markdown, without its title."""
    typer = [sys.executable, "-m", "typer", "aoi_cli.main", "utils", "docs", "--name", "aoi-gym"]
    text = subprocess.run(typer, check=True, capture_output=True, text=True).stdout
    return text.partition("\n")[2]


def reference_entries() -> list[str]:
    """Return the names that have an entry in the reference."""
    text = "".join(page.read_text("utf-8") for page in sorted((DOCS / "reference").glob("*.md")))
    return re.findall(r"^::: (\S+)", text, re.MULTILINE)


def undocumented(entries: list[str]) -> list[str]:
    """Return the public names, methods included, that have no entry or no docstring."""
    modules = dict.fromkeys(name.rpartition(".")[0] for name in entries)
    loader, missing = griffe.GriffeLoader(search_paths=SOURCES), []
    for package in dict.fromkeys(name.partition(".")[0] for name in modules):
        loader.load(package, try_relative_path=False)
    for name in modules:
        module = loader.modules_collection[name]
        for export in map(module.members.get, module.exports or ()):
            missing += [export.path] * (export.path not in entries)
            members = export.all_members.values() if export.is_class else ()
            # A class describes its plain attributes in its own docstring.
            methods = [one for one in members if one.is_function or "property" in one.labels]
            public = {"": export} | {f".{one.name}": one for one in methods if one.name[0] != "_"}
            missing += [export.path + end for end, one in public.items() if not one.docstring]
    return missing


def make_search_work_from_files() -> None:
    """A page that is opened as a file may not start a worker from a file, but may from a blob.

    The theme would fetch a remedy from the network, unless a script has this name.
    """
    (worker,) = SITE.glob("assets/javascripts/workers/search.*.js")
    (SITE / "assets" / "iframe-worker.js").write_text(
        'if (location.protocol === "file:") {\n'
        f"  const url = URL.createObjectURL(new Blob([{json.dumps(worker.read_text('utf-8'))}]));\n"
        "  window.Worker = class extends Worker { constructor() { super(url); } };\n"
        "}\n"
    )


def main() -> None:
    if missing := undocumented(reference_entries()):
        sys.exit("These public names have no entry or no docstring:\n  " + "\n  ".join(missing))
    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.copytree(DOCS, STAGE)
    for page in [ROOT / "README.md", *DOCS.rglob("*.md")]:
        stage_page(page)
    zensical = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    done = subprocess.run(zensical, cwd=ROOT, stderr=subprocess.PIPE, text=True)
    # Griffe leaves out what it cannot read of a docstring, and strict mode does not see that.
    if done.returncode or "griffe:" in done.stderr:
        sys.exit(done.stderr or done.returncode)
    make_search_work_from_files()
    print(f"Open {SITE.relative_to(ROOT) / 'index.html'} in a browser.")


if __name__ == "__main__":
    main()
