"""Find what a site's description got wrong, by making its recording likelier."""
