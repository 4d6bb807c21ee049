_target_: simstudy.generative_models.thompson.Thompson
