"""Reads a rendered page the way a browser would parse it."""

from html.parser import HTMLParser

MARKUP = "<img src=x onerror=\"alert(1)\"> & 'é'"


class Page(HTMLParser):
    def __init__(self, response):
        super().__init__()
        self.response, self._elements, self._texts = response, [], []
        self.feed(response.text)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        assert attributes.get("src") != "x", "a user's text became an element"
        assert not [name for name in attributes if name == "style" or name.startswith("on")]
        self._elements.append((tag, attributes))

    def handle_data(self, data):
        self._texts.append(data)

    @property
    def text(self):
        return " ".join(" ".join(self._texts).split())

    def all(self, tag, **wanted):
        """The attributes of each such element. Write `class_` for class."""
        wanted = {name.rstrip("_"): value for name, value in wanted.items()}
        return [a for name, a in self._elements if name == tag and wanted.items() <= a.items()]

    @property
    def listed(self):
        """The refs in a list of models or versions."""
        return [box["value"] for box in self.all("input", type="checkbox", name="model")]

    @property
    def next(self):
        [link] = self.all("a", rel="next")
        return link["href"]
