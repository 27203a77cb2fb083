"""Extended Baum-Welch (EBW): the step, its update rules, and the MMI objectives."""
