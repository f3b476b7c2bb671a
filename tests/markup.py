"""Reading an HTML page."""

from html.parser import HTMLParser

HOSTILE = '</script></title></svg><img src=x onerror="document.body.remove()">&amp;\''


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def count(self, tag=None, of_class=None):
        return sum(
            tag in (name, None) and of_class in (*attributes.get("class", "").split(), None)
            for name, attributes in self.elements
        )

    def is_inert(self):
        attributes = {name for _, attributes in self.elements for name in attributes}
        return not (self.count("script") or self.count("img") or attributes & {"src", "href", "onerror"})
