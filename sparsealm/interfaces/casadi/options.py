"""Sorts the options of `nlpsol` into CasADi's, IPOPT's and sparsealm's."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any

from ...options import Options
from ..ipopt.options import Translation, translate

_OWN = tuple(option.name for option in fields(Options))
_FOR_FUNCTIONS = ("jit", "compiler", "jit_options", "jit_cleanup")
_DERIVATIVES = ("grad_f", "jac_g", "hess_lag")
# CasADi's other options for `nlpsol`. They steer its own machinery, or ask for what is always done here.
_WITHOUT_EFFECT = """
    ad_weight ad_weight_sp always_inline bound_consistency cache calc_f calc_g calc_lam_x calc_multipliers
    clip_inactive_lam codegen_options common_options con_integer_md con_numeric_md con_string_md
    convexify_margin convexify_strategy custom_jacobian der_options derivative_of dump
    dump_dir dump_format dump_in dump_out enable_fd enable_forward enable_jacobian enable_reverse equality
    eval_errors_fatal external_transform fd_method fd_options forward_options gather_stats ignore_check_vec
    inactive_lam_strategy inactive_lam_value is_diff_in is_diff_out jac_penalty jacobian_options
    jit_name jit_serialize jit_temp_suffix max_io max_iter_eig max_num_dir min_lam monitor never_inline
    no_nlp_grad nonlinear_variables oracle_options pass_nonlinear_variables post_expand post_expand_options
    postpone_expand print_canonical print_in print_out record_time regularity_check reverse_options
    sens_force_equality sens_linsol sens_linsol_options show_eval_warnings specific_options user_data
    var_integer_md var_numeric_md var_string_md verbose_init warn_initial_bounds
""".split()  # noqa: SIM905


@dataclass(frozen=True)
class Settings:
    ipopt: Translation
    for_functions: dict[str, Any]
    derivatives: dict[str, Any]
    expand: bool | None = None  # None expands where that pays.
    error_on_fail: bool = False
    inputs_check: bool = True
    detect_simple_bounds: bool = False
    print_time: bool = False
    calc_lam_p: bool = True
    iteration_callback: Any = None
    iteration_callback_step: int = 1
    iteration_callback_ignore_errors: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        given = nested(options)
        if any(given.pop("discrete", ())):
            raise ValueError("discrete marks integer variables, and sparsealm solves continuous problems")

        def taken(names: Any) -> dict[str, Any]:
            return {name: given.pop(name) for name in names if name in given}

        # CasADi forbids IPOPT's file to replace what the script has set.
        ipopt = translate(given.pop("ipopt", {}) | given.pop("sparsealm", {}) | taken(_OWN), file_wins=False)
        plain = [field.name for field in fields(cls) if field.default is not field.default_factory]
        settings = cls(ipopt, taken(_FOR_FUNCTIONS), taken(_DERIVATIVES), **taken(plain))
        if unknown := [name for name in given if name not in _WITHOUT_EFFECT]:
            known = [*_WITHOUT_EFFECT, *_OWN, *_FOR_FUNCTIONS, *_DERIVATIVES, *plain, "ipopt"]
            nearest = get_close_matches(unknown[0], known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else "IPOPT's options go under 'ipopt'"
            raise TypeError(f"unknown option {unknown[0]!r}; {hint}")
        return settings


def meant_for_ipopt(options: Mapping[str, Any]) -> dict[str, Any]:
    """Libraries pass `expand=False` as CasADi's default, and not to forbid what changes only the speed."""
    return {name: value for name, value in nested(options).items() if name != "expand" or value}


def nested(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Puts "group.name" with the other names of its group, and leaves the caller's dictionaries alone.

    A later layer overrides an earlier one, name by name.
    """
    groups: dict[str, Any] = {}
    for options in layers:
        if not isinstance(options, Mapping):
            raise TypeError(f"options must be a dictionary, not {type(options).__name__}")
        for key, value in options.items():
            group, dot, name = str(key).partition(".")
            if dot or isinstance(value, Mapping):
                groups.setdefault(group, {}).update({name: value} if dot else value)
            elif key in ("ipopt", "sparsealm"):
                raise TypeError(f"the option {key!r} must be a dictionary, not {type(value).__name__}")
            else:
                groups[key] = value
    if isinstance(groups.get("ipopt", {}).get("resto"), Mapping):  # CasADi's form of IPOPT's prefix.
        groups["ipopt"] |= {f"resto.{name}": value for name, value in groups["ipopt"].pop("resto").items()}
    return groups
