"""Turn what people wrote into HTML that shows all of it, runs nothing and needs no other file."""

import html
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from bs4 import BeautifulSoup
from markupsafe import Markup
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

TAGS = re.compile(
    r"a|b|i|u|s|p|br|hr|em|strong|del|su[bp]|code|pre|span|div|center|font|blockquote|h[1-6]"
    r"|[ou]l|li|d[ltd]|img|table|t[rhd]|thead|tbody|details|summary",
    re.I,
)
ATTRIBUTES = {"alt", "title", "width", "height", "colspan", "rowspan", "start", "href", "src"}
# Every attribute has a value, so that "a<b and c>d" is not taken for a tag.
TAG = re.compile(r"""</?(\w+)(?:\s+[\w-]+\s*=\s*(?:"[^"]*"|'[^']*'|[^\s"'<>]+))*\s*/?>|<""")
ATTACHMENT = re.compile(
    r"""(?<=[("'<])attachment:((?:[^()"'<>\n]|\(\w*\))+?)(?= +["']|[)"'>])"""
    r"|(?<=\]: )attachment:(\S+)"
)


def with_pictures(source: str, attachments: Mapping[str, Any]) -> str:
    """Put pasted pictures into the text. nbconvert fails on the name of one that is missing."""

    def inline(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        forms = attachments.get(name) or attachments.get(unquote(name))
        if not forms or not isinstance(forms, Mapping):
            return "missing-picture"
        form, data = next(iter(forms.items()))
        return f"data:{form};base64,{''.join(''.join(data).split())}"

    return ATTACHMENT.sub(inline, source)


def from_markdown(source: str, attachments: Mapping[str, Any] | None = None) -> Markup:
    renderer = IPythonRenderer(escape=False, exclude_anchor_links=True)
    whole = with_pictures(source, attachments or {})
    whole = whole.replace("attachment:", "attachment\N{WORD JOINER}:")  # any that are left
    return from_html(MarkdownWithMath(renderer=renderer).render(whole))


def from_html(source: str) -> Markup:
    """Keep plain formatting, show any other tag as text, and close what was left open."""
    escaped = TAG.sub(lambda m: m[0] if TAGS.fullmatch(m[1] or "") else html.escape(m[0]), source)
    soup = BeautifulSoup(f"<section>{escaped}</section>", "html.parser")
    for tag in soup.select("section *"):
        tag.attrs = {name: value for name, value in tag.attrs.items() if name in ATTRIBUTES}
        # The page is sent alone, so a link to a chapter's file or a picture's would be dead.
        if tag.name == "a" and not re.match("https?:|mailto:", str(tag.get("href"))):
            tag.unwrap()
        elif tag.name == "img" and not re.match("https?:|data:image/", str(tag.get("src"))):
            tag.replace_with(f"[a picture that is not in the notebook: {tag.get('alt', '')}]")
    return Markup(soup)
