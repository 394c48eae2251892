"""Large linear models with whole numbers, solved part by part with HiGHS."""
