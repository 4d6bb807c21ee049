_target_: simstudy.generative_models.gm0.Independent
