from neural_ivp.reporting.page import Link, Page

MARKUP = '"><i>{{ 6 * 7 }}'


def test_no_block_reads_text_as_markup():
    page = Page(MARKUP, MARKUP)
    page.heading(MARKUP)
    page.paragraph(MARKUP)
    page.notice(MARKUP, MARKUP)
    page.code(MARKUP)
    page.facts({MARKUP: MARKUP})
    page.table([MARKUP], [[MARKUP], [Link(MARKUP, MARKUP)]])
    page.figure(b"", MARKUP)
    assert "<i>" not in page.html()
    assert page.html().count("&#34;&gt;&lt;i&gt;{{ 6 * 7 }}") == 15


def test_a_link_is_a_path_and_never_a_script():
    page = Page("")
    page.table(["run"], [[Link("a", "javascript:x")], [Link("b", "my run #1/report.html")]])
    assert 'href="javascript%3Ax"' in page.html()
    assert 'href="my%20run%20%231/report.html"' in page.html()


def test_floats_are_rounded_but_integers_are_not():
    page = Page("")
    page.table(["a"], [[1 / 3e9], [123456789], [float("nan")], [None]])
    assert "3.333e-10" in page.html()
    assert "123456789" in page.html()
    assert page.html().count("–") == 2
