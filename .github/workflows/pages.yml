name: Publish the site

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions: {}

concurrency: pages

jobs:
  publish:
    runs-on: ubuntu-latest
    permissions:
      contents: read
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - id: pages
        uses: actions/configure-pages@v6
      - run: make pdf  # builds the site, and prints it with the runner's Chrome
        env:
          SITE_URL: ${{ steps.pages.outputs.base_url }}
          # Students could not open a private repository's notebooks, so it gets no Colab links.
          COLAB_REPOSITORY: ${{ !github.event.repository.private && github.repository || '' }}
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      - id: deploy
        uses: actions/deploy-pages@v5
      - uses: actions/upload-artifact@v7
        with:
          name: colab
          path: _build/colab

  # Colab opens notebooks from GitHub and not from the site, so the students' versions get a branch
  # of their own, with no history. This is a job apart so that the build cannot write to the repository.
  colab:
    needs: publish
    if: ${{ !github.event.repository.private }}
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: colab
      - name: Replace the branch
        env:
          REMOTE: https://x-access-token:${{ github.token }}@github.com/${{ github.repository }}
        run: |
          git init --quiet
          git add .
          git -c user.name="github-actions[bot]" \
              -c user.email="41898282+github-actions[bot]@users.noreply.github.com" \
              commit --quiet -m "Publish the students' notebooks"
          git push --force "$REMOTE" HEAD:refs/heads/colab-notebooks
