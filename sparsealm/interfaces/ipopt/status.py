"""How IPOPT names and numbers the endings of a solve."""

from ...result import Status

IPOPT_STATUS = {
    Status.OPTIMAL: ("Solve_Succeeded", 0),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", 2),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", 3),
    Status.UNBOUNDED: ("Diverging_Iterates", 4),
    Status.INTERRUPTED: ("User_Requested_Stop", 5),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", -1),
    Status.TIME_LIMIT: ("Maximum_CpuTime_Exceeded", -4),
    Status.EVALUATION_ERROR: ("Invalid_Number_Detected", -13),
}
CROSSED_BOUNDS = ("Invalid_Problem_Definition", -11)  # IPOPT ends so before it evaluates anything.
