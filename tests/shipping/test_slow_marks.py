from support.slow import is_listed, slow_lines


def test_a_line_names_a_function_a_file_or_a_folder():
    listed = ("tests/a", "tests/b.py", "tests/c.py::test_one")
    slow = ["tests/a/x.py::test_x", "tests/b.py::test_y[1]", "tests/c.py::test_one[2-x]"]
    assert all(is_listed(test, listed) for test in slow)
    assert not any(is_listed(test, listed) for test in ["tests/ab/x.py::test", "tests/c.py::test_one_more"])


def test_a_file_is_listed_whole_if_most_of_it_or_its_fixture_is_slow():
    seconds = {"a::x": 2, "a::y": 0.1, "a::z": 0.1, "b::x": 2, "b::y": 2, "b::z": 0.1, "c::x": 0, "d::x": 0}
    assert slow_lines(seconds, {"c"}) == ["a::x", "b", "c"]
