site_name: k8scerts
strict: true
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}
hooks: [tools/site_hooks.py]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
markdown_extensions: [tables, fenced_code, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            extensions: [tools/site_constructors.py]
            inherited_members: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - policies.md
  - approving.md
  - signing.md
  - outside-keys.md
  - pod-certificates.md
  - services.md
  - troubleshooting.md
  - trust-bundles.md
  - verifying.md
  - requesting.md
  - validating.md
  - controllers.md
  - testing.md
  - command.md
  - security.md
  - upgrading.md
  - kubernetes.md
  - performance.md
  - api.md
  - architecture.md
