"""The Client finds each linear kind's form by its name alone."""

from protocols.models.kinds import KINDS
from protocols.models.linear.forms import FORMS
from protocols.models.linear.model import LinearModel


def test_the_listed_forms_are_those_of_the_linear_kinds():
    used = [kind.model.form for kind in KINDS.values() if issubclass(kind.model, LinearModel)]
    assert {(form.name, type(form)) for form in used} == {(n, type(f)) for n, f in FORMS.items()}
