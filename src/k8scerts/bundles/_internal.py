"""What `bundles` lends to the other packages. None of it is public."""

from k8scerts.bundles._anchors import published_anchors
