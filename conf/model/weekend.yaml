_target_: simstudy.generative_models.weekend.Weekend
