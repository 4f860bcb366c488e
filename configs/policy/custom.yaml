# Your own class: policy._target_=module.Class, and its arguments as further keys.
{}
