"""The commands of the README and the guides that need more than a terminal, and what runs each instead."""

NEWCOMER = "tests/live/test_newcomer.py::"
COMPOSE = "tests/containers/test_compose.py::"
EXAMPLE = "tests/containers/test_example.py::"

ELSEWHERE = {
    "make test": ".ci/run::make test",
    'pip install "git+file://$PWD"': NEWCOMER + "test_installed_as_the_readme_says_the_demo_works_elsewhere",
    "pip wheel --no-deps --wheel-dir dist . && pip install dist/aimd_testbed-0.2.0-py3-none-any.whl": (
        NEWCOMER + "test_installed_as_the_readme_says_the_demo_works_elsewhere"
    ),
    "docker compose up": COMPOSE + "test_it_starts_four_workers_and_prometheus_finds_every_service",
    "docker compose -f docker-compose.yml -f examples/complexity/compose.yml up -d": (
        EXAMPLE + "test_the_survey_ranks_functions_and_names_the_file_that_does_not_parse"
    ),
    "python examples/complexity/survey.py lab": (
        EXAMPLE + "test_the_survey_ranks_functions_and_names_the_file_that_does_not_parse"
    ),
}
"""A command, and `FILE::TEXT`: the file that runs it, and the test's name or the line there."""
