"""Each paper's published figures, and the experiments that compute ours."""
