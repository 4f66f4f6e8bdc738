# Prometheus alert rules for the example controllers. docs/troubleshooting.md says what to do.
groups:
  - name: k8scerts
    rules:
      - alert: CertificateSignerDown
        # A replica does not answer, a whole job has gone in the last day, or there is none at all.
        expr: >-
          (up == 0 and on (job) max_over_time(k8scerts_oldest_pending_seconds[7d]))
          or (
            group by (job) (max_over_time(k8scerts_oldest_pending_seconds[1d]))
            unless on (job) (k8scerts_oldest_pending_seconds or up == 0)
          )
          or absent(k8scerts_oldest_pending_seconds)
        for: 5m
        annotations:
          summary: "A controller does not report, so requests may go unanswered: {{ $labels.job }}"
      - alert: CertificateRequestPending
        expr: max by (job) (k8scerts_oldest_pending_seconds) > 300
        annotations:
          summary: A request has had no answer for five minutes.
      - alert: CertificateAuthorityEnding
        # A rotation replaces a CA of 90 days when 30 are left. The value is 0 while none can sign.
        expr: 0 < k8scerts_ca_expiry_timestamp_seconds < time() + 14 * 86400
        for: 1h
        annotations:
          summary: The CA that signs ends within two weeks.
      - alert: CertificateRotationProblem
        # A CA that is due is only urgent near its end, which the rule above covers.
        expr: k8scerts_rotation_problems{code!="ca-due"} > 0
        for: 15m
        annotations:
          summary: "The rotation cannot repair this by itself: {{ $labels.code }}."
      - alert: CertificateWasted
        expr: k8scerts_wasted_certificates > 1  # One may be chance.
        annotations:
          summary: An outside CA makes certificates that cannot be used. The log has their serials.
      - alert: CertificateControllerFailing
        expr: sum by (job, cause) (rate(k8scerts_errors_total{cause!~"409|410"}[5m])) > 0
        for: 15m
        annotations:
          summary: "The controller keeps failing with {{ $labels.cause }}."
