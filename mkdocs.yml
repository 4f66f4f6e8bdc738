site_name: k8scerts
strict: true
use_directory_urls: false
hooks: [tools/site_hooks.py]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
theme:
  name: material
  font: false  # The site loads nothing from other hosts.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
extra_css: [site.css]
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [tools/site_attrs.py]
            inherited_members: true
            separate_signature: true
            line_length: 90
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_symbol_type_heading: true
            show_symbol_type_toc: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            show_attribute_values: false
            filters: ["!^_"]
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - rules.md
  - Write a controller:
      - policies.md
      - approving.md
      - signing.md
      - pod-certificates.md
      - trust-bundles.md
      - outside-keys.md
      - controllers.md
      - security.md
  - Use a certificate in a service:
      - services.md
      - requesting.md
      - verifying.md
      - troubleshooting.md
  - Check manifests:
      - command.md
      - validating.md
  - Test:
      - testing.md
  - Look up:
      - kubernetes.md
      - performance.md
      - upgrading.md
      - architecture.md
      - CONTRIBUTING.md
      - api.md
