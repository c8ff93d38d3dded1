from .reports.agents import compare_report as compare_report
from .reports.agents import train_report as train_report
from .reports.card import benchmark_report as benchmark_report
from .reports.leaderboard import sweep_report as sweep_report
from .reports.paper import reproduce_report as reproduce_report
from .reports.solution import solve_report as solve_report
from .reports.solution import validate_report as validate_report
from .reports.tuning import tune_report as tune_report
