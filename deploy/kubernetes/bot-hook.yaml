# Lets a bot finish its calls before it gets SIGTERM. Its image needs only sh, sleep and grep.
# Change 9000 to the bot's port, and copy the hook into your Deployment, or run:
#
#   kubectl patch deployment NAME --type json --patch-file bot-hook.yaml

# Longer than your longest call.
- op: add
  path: /spec/template/spec/terminationGracePeriodSeconds
  value: 3600
- op: add
  path: /spec/template/spec/containers/0/lifecycle
  value:
    preStop:
      exec:
        command:
          - sh
          - -c
          # The sleep must outlast DNS's caches (often 30 s), the 5 s between Callgate's lookups,
          # and CALLGATE_DNS_HOLD. In /proc/net/tcp, 01 marks an established connection.
          - |
            sleep 40
            port=$(printf %04X 9000)
            while grep -qs ":$port [0-9A-F:]* 01 " /proc/net/tcp /proc/net/tcp6; do sleep 1; done
