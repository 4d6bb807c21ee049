"""What stands for a built-in model's code in a `setting_id`.

It does not follow the source, so rewording a model keeps every stored result. Change a model's
entry only to correct its trials. A model with no entry goes by its name.
"""

BUILT_IN = "simstudy.generative_models."
_CODES = {
    "carry_over.CarryOver": "35afc04252d42b61",
    "covariate.Covariate": "f2e306ed79824309",
    "dropout.Dropout": "e7aec8e40aa4ea76",
    "gm0.Independent": "901b0420d457dbd3",
    "gm_ea.EndogenousAvailability": "980b623260d5b1d9",
    "gm_sc.SerialCorrelation": "baf6f84101328c76",
    "heterogeneous.Heterogeneous": "bac2c29d8d960ff6",
    "weekend.Weekend": "6c318d8d0ddaa58c",
}


def built_in_code(target: str) -> str:
    name = target.removeprefix(BUILT_IN)
    return _CODES.get(name, name)
