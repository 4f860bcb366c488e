# Your own class: env._target_=module.Class, and its arguments as further keys.
{}
