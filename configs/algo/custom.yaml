# Your own class: algo._target_=module.Class, and its settings as further keys.
