"""Between a Problem, its Pyomo model and HiGHS. Only this package imports Pyomo."""
