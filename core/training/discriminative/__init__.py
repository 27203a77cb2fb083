"""The objective, the statistics and the update rules of Extended Baum-Welch."""
