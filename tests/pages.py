"""A report, read back with the standard library's HTML parser."""

import re
from html.parser import HTMLParser
from pathlib import Path

from setarith.report._page import render


class Page(HTMLParser):
    """The text, tags, attributes and table rows of a page. Every tag must be closed in order."""

    def __init__(self, source):
        super().__init__()
        self.source, self.text, self.tags, self.attributes = source, "", [], []
        self.headings, self.rows, self.drawn, self._open = [], [], [], []
        self.feed(source)
        assert not self._open

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self._open += [tag] * (tag != "meta")
        if tag == "tr":
            self.rows.append([])
        if tag in ("th", "td"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        self.text += "" if "style" in self._open else data
        if "h2" in self._open:
            self.headings.append(data)
        if "text" in self._open:
            self.drawn.append(data)
        if {"th", "td"} & set(self._open):
            self.rows[-1][-1] += data

    @property
    def verdicts(self):
        return [row[1] for row in self.rows if row[1] in ("proved", "refuted", "undecided")]

    @property
    def gaps(self):
        return self.attributes.count(("class", "gap"))


def page_of(result):
    page = Page(render(result, "plant.toml", Path("my plants/plant.toml")))
    assert not page.gaps, re.findall("The part on .*?No verdict", page.text)
    assert ("class", "alarm") not in page.attributes
    return page
