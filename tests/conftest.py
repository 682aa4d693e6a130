import logging

# Which test happens to compile a kernel must not change what that test reads on standard error.
logging.getLogger("mpqp.jit").disabled = True
