title: Stochastic H∞ Control
author: ""
copyright: ""
only_build_toc_files: true
exclude_patterns: [.*, _build, build, dist, exercises/source, "**.ipynb_checkpoints"]

html:
  # The site's address, for the notebooks that students take away. The variable SITE_URL overrides
  # it, and the Pages workflow sets that by itself.
  baseurl: ""

repository:
  # The repository on GitHub. Once it is set, the site links to it and to Binder, masters and all.
  url: ""
  branch: main

execute:
  execute_notebooks: "off"  # _ext/execution.py runs the chapters, several at a time

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

bibtex_bibfiles: [chapters/references.bib]

sphinx:
  extra_extensions: [sphinx.ext.autodoc, sphinx.ext.napoleon, sphinx-mathjax-offline]
  local_extensions:
    _ext.downloads: .
    _ext.execution: .
    _ext.folds: .
    _ext.markup: .
    _ext.notices: .
    _ext.punctuation: .
    _ext.reference: .
    _ext.search: .
    _ext.site: .
    _ext.students: .
    _ext.terms: .
  recursive_update: true
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none  # the docstrings give shapes, which say more
    napoleon_use_ivar: true
    napoleon_use_param: false  # or "L0, F0" would be listed twice, with one description
    napoleon_use_rtype: false
    nitpick_ignore_regex:  # types in docstrings are prose, and Python's own pages are not at hand
      - ["py:class", ".*"]
      - ["py:exc", "(Value|Type|OS|FileNotFound|Assertion|NotImplemented|Overflow)Error"]
    bibtex_cite_id: "{key}"  # a work keeps its address when the bibliography grows
    bibtex_default_style: plain
    bibtex_reference_style: round
    myst_heading_anchors: 3
    html_context: {default_mode: auto}  # light or dark, as the reader's system has it
    html_show_copyright: false
    html_theme_options:
      navbar_persistent: []  # else there are two search bars, and the phone's menu is dead
      search_bar_text: Words, or Theorem 4.1
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_ipywidgets_js: {}  # the default fetches scripts from the network
    nb_merge_streams: true
