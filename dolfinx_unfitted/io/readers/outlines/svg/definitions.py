"""What the elements of an SVG drawing refer to: each other, and gradients and patterns."""

from xml.etree.ElementTree import Element

from dolfinx_unfitted.io.readers.outlines.svg import styles

__all__ = ["Definitions", "address_of"]

_LONGEST_CHAIN = 100


def address_of(element: Element) -> str:
    """What an element links to, or nothing."""
    return element.get("href") or element.get("{http://www.w3.org/1999/xlink}href", "")


class Definitions:
    """The elements of a tree by their ids. Of two with one id, the first counts."""

    def __init__(self, root: Element, sheet: styles.StyleSheet) -> None:
        self._targets = {element.get("id"): element for element in reversed([*root.iter()])}
        self._sheet = sheet

    def paint(self, style: styles.Style, name: str) -> str:
        """A colour, the address of a gradient or a pattern, or "none"."""
        if not styles.opacity(style, f"{name}-opacity") > 0:
            return "none"
        address, fallback = styles.link(style, name)
        if address is None or (address[:1] == "#" and address[1:] not in self._targets):
            return styles.colour(fallback, name)
        server = self.target(address, f"a {name}")
        for _ in range(_LONGEST_CHAIN):  # A gradient may take its stops from another.
            if len(server) or not (link := address_of(server)):
                break
            server = self.target(link, "a gradient")
        stops = [self._sheet.computed(stop) for stop in server if stop.tag == "stop"]
        seen = any(
            styles.opacity(stop, "stop-opacity") > 0 and styles.colour(stop, "stop-color") != "none"
            for stop in stops
        )
        return style[name].lower() if seen or (len(server) and not stops) else "none"

    def target(self, address: str, user: str) -> Element:
        """The element at an address, or an error that names what refers to it."""
        if not address.startswith("#") or address[1:] not in self._targets:
            raise ValueError(f"{user} refers to {address!r:.60}, which is not in the file")
        return self._targets[address[1:]]
