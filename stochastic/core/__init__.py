"""What circuits and reliability share: values, logic, gates, programs, the engine, the solvers and results."""
