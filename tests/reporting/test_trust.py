from types import SimpleNamespace

from unilocpro.reporting.trust import trust


def method(name, evidence):
    diagnostics = {"held_out_evidence": evidence, "ok_share": 0.9}
    return SimpleNamespace(name=name, uses_labels=False, diagnostics=diagnostics)


def test_a_published_method_is_ranked_only_among_its_like():
    published = [method("uniloc-published", 9.0), method("unilocpro-published", 10.0)]
    assert trust(published).method == "unilocpro-published"
    assert trust([*published, method("unilocpro", 3.0)]).method == "unilocpro"
