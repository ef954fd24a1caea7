"""Logstash's pipe input."""

from .plan import Plan, shell


def running(plan: Plan) -> str:
    command = plan.command("vector-exec-userevents", "--interval", f"{plan.seconds}s")
    # ECS records bring their own @timestamp, which Logstash adopts.
    date = f"""
filter {{
  # The event's own time, not that of its arrival.
  date {{
    match => ["{plan.time_key}", "ISO8601"]
  }}
}}
"""
    return f"""\
# Logstash's queue is in memory unless logstash.yml has these lines:
#   queue.type: persisted
#   queue.checkpoint.writes: 1
#   path.queue: {plan.buffer("logstash")}

input {{
  pipe {{
    # This adapter streams, and sends again what a killed Logstash may not have queued.
    # With exec, the kill that stops this input reaches the collector and not a shell.
    command => "exec {shell(command)}"
    # Not json_lines: this input strips the newline, and that codec would wait for it forever.
    codec => json
  }}
}}
{date if plan.time_key != "@timestamp" else ""}
output {{
  # Replace this output with yours.
  stdout {{
    codec => json_lines
  }}
}}
"""
