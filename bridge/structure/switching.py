def transition_schedule(a, s):
    return ()
