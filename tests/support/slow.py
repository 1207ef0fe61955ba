"""The cases that run only with `--all`, besides the tests that are marked `slow`.

Each has a quicker sibling that touches the same feature. `*` stands for any text.
"""

import re

_CASES = """
    test_solve.py::*[jax*  test_solve.py::test_a_nan*[strict*  test_float32*[strict]
    test_float32_rounding*[array]  test_workloads[*x1*  test_workloads[*-*_24x*
    test_each_method_alone*[jax-*  test_each_method_alone*[strict-*  test_each_method_alone*[torch-*
    test_dual_simplex.py::*backend[jax*  test_dual_simplex.py::*backend[strict*
    test_dropping.py::*backend[jax*  test_dropping.py::*backend[strict*
    test_patched_on_every_backend[jax]
    test_smoothing_matches*[jax]  test_a_smoothed_status*[array]  test_textbook_ranges[jax]
    test_a_hundred_thousand*[d*  test_a_hundred_thousand*[e*  test_a_hundred_thousand*[l*
    test_a_hundred_thousand*[n*  test_a_hundred_thousand*[o*  test_a_hundred_thousand*[i*
    test_refinement_on_every_engine[jax]  test_refinement_on_every_engine[strict]
    test_rough_cases[fused]  test_hard_cases*[fused]
    test_optima[True]  test_the_ptx_assembles[*-float64]
    test_notebook[*  test_page[jax.md]  test_page[scaling-out.md]  test_page[backends.md]
    test_page[cvxpy.md]  test_page[README.md]  test_cvxpy_layers.py::test_jax_gradients*[exact]
    test_two_distributed_processes  test_no_member_is_lost_when_a_worker_is_killed
    test_jax.py::test_derivatives_match*[plain]  test_jax.py::test_derivatives_match*[smoothed]
    test_interpreted_stages_give*[tall]  test_interpreted_stages_give*[large]
    test_what_is_exported*  test_a_sparse_or_patched*
    test_export_for_cuda*  test_the_array_engine_traces*  test_linprog_under_jit*
    test_failed_and_degenerate*  test_precision_follows*[True]  test_a_sharded_batch*[Auto]
    test_over_a_hundred_thousand_members[*  test_from_another_members_tableau[40-*
    test_small_problems_that_share*[True]  test_gradients_by_a_patchs_values[jax]
    test_linprog.py::test_any_backend[jax]  test_integers_and_lists_take_jaxs*
    test_the_array_engine_is_pure_xla*  test_every_stage_and_several_threads*
    test_a_result_comes_out_of_vmap[jax]  test_a_shrinking_mu_is_steady*[10000.0]
    test_a_medians_gradient*  test_a_shortest_path_model_learns*  test_every_front_door*[fused]
    test_a_traced_value_that_breaks*  test_pytrees_whichever*[jax,*
    test_a_patch_outside*[fused-csc*
    test_from_a_reference_on_every_backend[lanes-b*  test_a_bad_reference*-both]
    test_a_general_kernel_at_every_size*[64]  test_matrix_operations_at_every_size*-float32]
    test_a_vertex_is_found_where_a_penalty*[1e+20]  test_autocast*[array]
    test_second_derivatives.py::*[jax*  test_each_stage_giv*[jax]  test_a_jitted_function_i*[array]
    test_a_trend_over*[jax]  test_a_trend_over*[strict]  test_under_jit_with_x64_off*
    test_solver.py::*backend[jax]  test_patched_vector.py::*backend[jax]
    test_under_jit_with_gradients[float32]
    test_inside_jit_its_state*[small]  test_a_third_shape*  test_ctrl_c_stops_a_long_call
    test_disguises_from_other_members_bases[20-c*
    test_forward_derivatives[plain]  test_forward_derivatives[vertex]
    test_they_match_the_dense_ones*  test_under_jit_with_gradients[float64]
    test_inside_jit_its_state*[sparse]  test_revised_simplex.py::test_warm_starts
    test_plots_draw_the_data  test_auto_compiles_a_lane_kernel*  test_options_hold_in_float64[h*
    test_gradients_through_transport*[torch-float32*  test_the_persistent_cache_serves*
    test_vandermonde_rows[interior*  test_gradients_by_its_values_in_jax
    test_the_reference_starts_from_the_first*[1]  test_a_callback_refuses*[torch]
    test_the_basis_changes_just_outside*[c]  test_from_known_bases[*-True]
    test_the_dual_simplex_method_solves_every*[netlib]  test_textbook.py::test_under_jit*
    test_ldl_trust.py::test_disguises*  test_ldl_trust.py::test_troublesome*-shape1]
    test_its_memory_does_not_grow*[small]  test_a_model_whose_factors_fill_in_leaves*[o*
    test_a_model_whose_factors_fill_in_is_solved*  test_the_smaller_problems_basis*-True]
    test_the_papers_methods_do_as_well*-shape0]  test_other_methods_serve_dense*[p*
    test_any_form_of_matrix_reaches_float64[*-True]  test_cvxpy_layers.py::test_jax_gradients*
    test_bounds_that_nearly_meet[entropic]  test_every_function[minimise]
    test_a_median_fit_past_the_dense_limit  test_a_warm_start_saves_steps*[shape1]
    test_vandermonde_rows[dual-simplex*  test_a_trend_over*[lanes]
    test_cvxpy.py::test_a_callback*[jax]
"""
SLOW_CASES = re.compile("|".join(re.escape(case).replace(r"\*", ".*") for case in _CASES.split()))
