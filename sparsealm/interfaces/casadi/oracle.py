"""The functions that CasADi derives from a model for IPOPT, and models that were compiled with them."""

from typing import Any

from .library import ca

_POINT, _WEIGHTED = ["x", "p"], ["x", "p", "lam:f", "lam:g"]
DERIVED = {
    "nlp_f": (_POINT, ["f"]),
    "nlp_g": (_POINT, ["g"]),
    "nlp_grad": (_WEIGHTED, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (_POINT, ["f", "grad:f:x"]),
    "nlp_hess_l": (_WEIGHTED, ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (_POINT, ["g", "jac:g:x"]),
}
_AS_OPTIONS = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


def derived(oracle: Any, name: str) -> Any:
    if name not in DERIVED:
        raise RuntimeError(f"there is no function {name!r}; choose from {', '.join(DERIVED)}")
    return oracle.factory(name, *DERIVED[name], {"gamma": ["f", "g"]})


def read_nlp(nlp: Any) -> tuple[Any, dict[str, Any]]:
    """The model in any form that `casadi.nlpsol` takes, and options for its compiled derivatives."""
    if isinstance(nlp, ca.NlpBuilder):
        return {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)}, {}
    if isinstance(nlp, str):
        nlp = ca.Importer(nlp, "shell" if nlp.endswith(".c") else "dll")
    if not isinstance(nlp, ca.Importer):
        return nlp, {}
    found = {option: name for option, name in _AS_OPTIONS.items() if nlp.has_function(name)}
    return ca.external("nlp", nlp), {option: ca.external(name, nlp) for option, name in found.items()}
