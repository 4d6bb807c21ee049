_target_: simstudy.generative_models.dropout.Dropout
