# A Lightning logger: logger._target_=module.Class, and its arguments as further keys.
{}
