"""All stations in one least-squares adjustment of shared instants."""
