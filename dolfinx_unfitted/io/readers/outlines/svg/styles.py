"""The style of each element of an SVG drawing. tinycss2 parses it, and cssselect2 matches it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2
from tinycss2 import color4

__all__ = ["INITIAL", "Style", "StyleSheet", "colour", "keyword", "link", "opacity", "unsupported"]

type Style = Mapping[str, str]
"""The value of each property that bears on what is seen where."""

# The properties that are read, with their initial values.
_INHERITED = {
    "clip-rule": "nonzero",
    "color": "black",
    "fill": "black",
    "fill-opacity": "1",
    "fill-rule": "nonzero",
    "marker-end": "none",
    "marker-mid": "none",
    "marker-start": "none",
    "stroke": "none",
    "stroke-opacity": "1",
    "stroke-width": "1",
    "visibility": "visible",
}
_OWN = {
    "clip-path": "none",
    "display": "inline",
    "opacity": "1",
    "overflow": "hidden",
    "stop-color": "black",
    "stop-opacity": "1",
    "transform": "none",
    "transform-origin": "0 0",
}
# These change the picture in ways that are not followed, unless they have this value.
_EFFECTS = {"clip": "auto", "filter": "none", "mask": "none", "transform-box": "view-box"}
_CSS_EFFECTS = dict.fromkeys(
    ("all", "animation", "animation-name", "d", "mask-image", "offset", "offset-path"), "none"
)
_CSS_EFFECTS |= dict.fromkeys(("rotate", "scale", "translate"), "none")
_CSS_EFFECTS |= {"mix-blend-mode": "normal", "zoom": "1"}
_CSS_SIZES = dict.fromkeys(("cx", "cy", "height", "r", "rx", "ry", "width", "x", "y"), "auto")
_ATTRIBUTES = _INHERITED | _OWN | _EFFECTS
INITIAL = _ATTRIBUTES | _CSS_EFFECTS | _CSS_SIZES
"""The style outside the page."""

_NOT_INHERITED = {name: value for name, value in INITIAL.items() if name not in _INHERITED}
_MARKERS = ("marker-start", "marker-mid", "marker-end")
# Editors written in JavaScript save these, and viewers pass over them.
_NO_VALUES = ("", "null", "undefined")
_HARMLESS_RULES = ("charset", "font-face", "keyframes", "namespace", "page")
_MOST_SELECTORS, _MOST_TOKENS = 20_000, 40


class StyleSheet:
    """All the styles in a drawing.

    Args:
        root: Its tree, with the tags of SVG bare.
    """

    def __init__(self, root: Element) -> None:
        self._matcher = cssselect2.Matcher()
        tree = cssselect2.ElementWrapper.from_xml_root(root)
        self._nodes = {node.etree_element: node for node in tree.iter_subtree()}
        self._cascades: dict[Element, dict[str, str]] = {}
        for sheet in root.iter("style"):
            if sheet.get("type", "").strip().lower() in ("", "text/css"):
                rules = tinycss2.parse_stylesheet("".join(sheet.itertext()), True, True)
                self._add(rules, sheet.get("media", "all"))

    def computed(self, element: Element, parent: Style = INITIAL) -> Style:
        """The style of an element that is drawn within one of another style."""
        style = {**parent, **_NOT_INHERITED}
        for name, value in self._cascade(element).items():
            word = value.lower()
            if word == "inherit" or (name, word) == ("color", "currentcolor"):
                value = parent[name]
            elif word in ("initial", "unset"):
                value = (INITIAL if word == "initial" else style)[name]
            style[name] = value
        return style

    def in_place(self, element: Element) -> Style:
        """The style of a definition, which inherits from where it stands in the file."""
        style: Style = INITIAL
        for node in (*self._nodes[element].ancestors, self._nodes[element]):
            style = self.computed(node.etree_element, style)
        return style

    def _add(self, rules: Iterable[Any], media: str) -> None:
        for rule in rules:
            if rule.type == "error":
                raise ValueError(f"its style sheet is not valid: {rule.message}")
            if rule.type == "at-rule":
                prelude = tinycss2.serialize(rule.prelude).strip()
                if rule.lower_at_keyword == "media" and rule.content and media == "all":
                    self._add(tinycss2.parse_rule_list(rule.content, True, True), prelude)
                elif not (rule.lower_at_keyword.endswith(_HARMLESS_RULES) or "font" in prelude):
                    raise ValueError(f"the rule @{rule.at_keyword:.40} is not supported: remove it")
            elif (declarations := list(_declarations(rule.content))) and media != "print":
                if media.strip() not in ("", "all", "screen"):
                    raise ValueError(f"its styles for the media {media!r:.60} are not supported")
                for selector in _selectors(rule.prelude):
                    self._matcher.add_selector(selector, declarations)
                if self._matcher.order > _MOST_SELECTORS:
                    raise ValueError(f"its styles pass the limit of {_MOST_SELECTORS:,} selectors")

    def _cascade(self, element: Element) -> dict[str, str]:
        """Attributes yield to rules, those to the inline style, and all to what is important."""
        if element not in self._cascades:
            attributes = element.attrib.items()
            found = [(key, text.strip(), False) for key, text in attributes if key in _ATTRIBUTES]
            for _, _, pseudo_element, declarations in self._matcher.match(self._nodes[element]):
                found += [] if pseudo_element else declarations
            found += _declarations(element.get("style", ""))
            found.sort(key=lambda declaration: declaration[2])
            self._cascades[element] = {k: text for k, text, _ in found if text not in _NO_VALUES}
        return self._cascades[element]


def _declarations(content: Any) -> Iterator[tuple[str, str, bool]]:
    """The name and value of each that matters, and whether it is important."""
    for item in tinycss2.parse_blocks_contents(content, True, True):
        if item.type in ("qualified-rule", "at-rule"):
            raise ValueError("style rules within other rules are not supported")
        if item.type == "declaration":
            value = tinycss2.serialize(t for t in item.value if t.type != "comment").strip()
            for name in _MARKERS if item.lower_name == "marker" else [item.lower_name]:
                if name in INITIAL:
                    yield name, value, item.important


def _selectors(prelude: list[Any]) -> list[Any]:
    text = tinycss2.serialize(prelude).strip()
    try:
        if max(len(part.split()) for part in text.split(",")) <= _MOST_TOKENS:
            return cssselect2.compile_selector_list(prelude)
    except cssselect2.SelectorError:
        pass
    raise ValueError(f"the selector {text!r:.60} is not supported")


def unsupported(style: Style, *, sized: bool, marked: bool) -> str | None:
    """The first property that changes an element in a way that is not followed.

    Args:
        style: The element's.
        sized: Whether a position or a size in a style would move it.
        marked: Whether it is a kind of line that takes markers.
    """
    neutral = _EFFECTS | _CSS_EFFECTS | (_CSS_SIZES if sized else {})
    neutral |= dict.fromkeys(_MARKERS if marked else (), "none")
    if style["transform"] == "none":
        del neutral["transform-box"]
    return next((name for name, value in neutral.items() if style[name].lower() != value), None)


def keyword(style: Style, name: str, *known: str) -> str:
    """The value of a property that is one of some words."""
    if (word := style[name].lower()) not in known:
        raise _not_understood(style, name)
    return word


def opacity(style: Style, name: str) -> float:
    """A number or a percentage, as a fraction."""
    token = tinycss2.parse_one_component_value(style[name])
    if token.type not in ("number", "percentage"):
        raise _not_understood(style, name)
    return token.value / (100 if token.type == "percentage" else 1)


def link(style: Style, name: str) -> tuple[str | None, Style]:
    """The address in a value ``url(address) fallback``, if any; and the style with the rest."""
    tokens = [t for t in tinycss2.parse_component_value_list(style[name]) if t.type != "whitespace"]
    first, rest = tokens[0], {**style, name: tinycss2.serialize(tokens[1:2]) or "none"}
    if first.type == "url":
        return first.value, rest
    if first.type == "function" and first.lower_name == "url":
        return tinycss2.serialize(first.arguments).strip().strip("\"'"), rest
    return None, style


def colour(style: Style, name: str) -> str:
    """A colour as ``#rrggbb``, or "none" if it cannot be seen."""
    text = style[name].lower().partition("icc-color")[0].strip()
    if text == "none":
        return text
    if text == "currentcolor":
        return colour(style, "color")
    found = color4.parse_color(text)
    if found is None or found.space not in ("srgb", "hsl", "hwb"):
        raise _not_understood(style, name)
    channels = (round(255 * min(max(c or 0, 0), 1)) for c in found.to("srgb").coordinates)
    return f"#{bytes(channels).hex()}" if found.alpha > 0 else "none"


def _not_understood(style: Style, name: str) -> ValueError:
    return ValueError(f"{name}={style[name]!r:.60} is not valid, or not supported")
