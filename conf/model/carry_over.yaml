_target_: simstudy.generative_models.carry_over.CarryOver
