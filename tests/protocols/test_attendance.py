from gridparley.protocols.core.attendance import GOOD_ANSWERS, Attendance


def calls_missed(attendance):
    attendance.leave("gen1")
    attendance.heard_from("gen1")
    return next(count for count in range(100) if attendance.returning())


def test_a_time_out_doubles_until_a_run_of_good_answers_resets_it():
    attendance = Attendance()
    assert [calls_missed(attendance) for _ in range(3)] == [0, 1, 3]
    for good, missed in ((GOOD_ANSWERS - 1, 7), (1, 15), (GOOD_ANSWERS, 0)):
        for _ in range(good):
            attendance.answered("gen1")
        assert calls_missed(attendance) == missed
