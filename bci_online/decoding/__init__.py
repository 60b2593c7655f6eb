"""Features and classifiers, as scikit-learn estimators."""
